"""Run folders, checkpoints, TensorBoard, tables and plots, for the library and the commands alike.

Reading a folder runs none of its code. Only `checkpoints`, `files` and `tensorboard` import torch.
"""
