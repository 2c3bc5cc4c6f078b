"""Head loss, the sparse solver and its sensitivities."""
