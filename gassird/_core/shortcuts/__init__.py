"""Faster code for the usual first-order equation, which an equation must opt into."""
