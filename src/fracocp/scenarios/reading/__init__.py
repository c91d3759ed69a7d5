"""Tables as agencies and spreadsheets really export them."""
