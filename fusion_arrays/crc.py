"""CRC-32, which every sample passes three times on its way to the disk."""

try:
    # The same values as the standard library's, and many times as fast.
    from zlib_ng.zlib_ng import crc32
except ImportError:
    from zlib import crc32

__all__ = ["crc32"]
