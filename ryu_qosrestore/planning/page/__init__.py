"""The report of ``route`` or ``plan`` as one self-contained web page."""
