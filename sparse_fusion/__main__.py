from sparse_fusion.loading import loading


def main() -> None:
    with loading():
        from sparse_fusion import cli
    cli.main()


if __name__ == "__main__":
    main()
