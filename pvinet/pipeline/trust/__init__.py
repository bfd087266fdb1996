"""How far a result can be trusted, and why.

`scope` asks whether the recording is of a kind that pvinet knows, from the `shape` of a `sample` of its raw signal: a
detector's findings mean nothing where it is not. `doubts` asks whether the findings show the signs that go with a wrong
index. `verdict` joins the two.
"""
