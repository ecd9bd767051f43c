"""The watchdog, which replaces a model that a fault has spoilt, whatever the fault was."""
