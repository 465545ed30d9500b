"""The players as C or as FMUs, and the test vectors that check them."""
