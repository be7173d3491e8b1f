"""The cheapest reserve that leaves no more than a given number of points outside."""
