"""The compiled simulator, one file a stage. `tti` runs the stages in order, so start there.

The stages allocate nothing, and work on the arrays that `types` names. Each equation is a short
loop of its own over one node's users, which the compiler can turn into vector instructions.
"""
