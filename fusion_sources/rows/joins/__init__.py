"""Samples from inputs that report at their own times: wide and long tables, and MQTT topics."""
