"""The classes that users hold: thin fronts on the records of the layers below."""
