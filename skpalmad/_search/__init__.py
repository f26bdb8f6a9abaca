"""The searches, written once against the protocol in `backend`."""
