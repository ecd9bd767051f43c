"""The one place that knows how a user gives a setting. Messages name settings through it."""


def flag(setting: str) -> str:
    """The command line's flag for a setting, such as `max_age`."""
    return "--" + setting.replace("_", "-")
