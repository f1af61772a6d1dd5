"""The command line: Hydra, run folders, TensorBoard and reports. Its modules are not public; its commands are."""
