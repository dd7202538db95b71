"""What tabs are made of: the session, the store, and widgets."""
