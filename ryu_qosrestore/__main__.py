"""``python -m ryu_qosrestore`` is the ``qosrestore`` command."""

from ryu_qosrestore.cli.main import main

if __name__ == "__main__":
    main()
