"""The formula appendix: `build.write_appendix` calls one function for each section. All share an `AppendixWriter`."""
