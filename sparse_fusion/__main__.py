import sys

from sparse_fusion import signals
from sparse_fusion.loading import loading


def main() -> None:
    with signals.heeded():
        with loading():
            from sparse_fusion.shadowing import check_not_shadowed

            try:
                check_not_shadowed()
            except ImportError as error:
                sys.exit(f"error: {error}")
            from sparse_fusion import cli
        cli.main()


if __name__ == "__main__":
    main()
