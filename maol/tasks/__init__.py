"""The calls that users make: arguments in, parts assembled, a result out."""
