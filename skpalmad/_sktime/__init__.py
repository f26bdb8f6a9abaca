"""What `skpalmad.sktime` is built from. Needs the ``sktime`` extra."""
