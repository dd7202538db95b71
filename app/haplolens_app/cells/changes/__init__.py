"""What another choice of settings changed."""
