"""Windows against those that lie wholly before them: for streams, and for refining candidates."""
