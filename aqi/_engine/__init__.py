"""The fast implementations of the policies and solvers. No reader of the chapters needs them.

`online` holds the policies, `offline` the solvers, and `cases` the inner loops of the special cases. None of the three
imports another, and the modules beside this file are what they share. docs/engine.md has a map, a glossary and the
rules that keep compiled and interpreted results identical.
"""
