"""A Griffe extension that keeps what is not promised to users out of the Python reference."""

import griffe


def _is_internal(member) -> bool:
    marked = member.docstring is not None and member.docstring.value.startswith("Internal:")
    return marked or "INTERNAL" in str(getattr(member, "value", ""))


class PublicMembers(griffe.Extension):
    def on_class_members(self, *, cls, **_) -> None:
        for name, member in list(cls.members.items()):
            if not member.is_alias and _is_internal(member):
                del cls.members[name]
