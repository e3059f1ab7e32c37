"""The bilevel problem on a DC market as an MPEC, solved as one mixed-integer program."""
