"""Where bytes come from: files, pipes, growing logs, serial ports and MQTT brokers."""
