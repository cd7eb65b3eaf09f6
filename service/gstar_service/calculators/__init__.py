"""The pool of processes that read files, answer the immediate analyses and encode results."""
