"""The default model, which learns the distribution of the changes from all the genes."""
