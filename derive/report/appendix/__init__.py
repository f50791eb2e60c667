"""The formula appendix: `build.appendix` calls one function for each section, and all share an `AppendixWriter`."""
