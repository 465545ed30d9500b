"""From the files and text that users bring to plain numbers: matrices, links and traces.

files          a file's bytes and text, and the variable or sheet that is wanted of it
documents      TOML and JSON
tokens         what a number is, and what a comma may mean
tables         rows of cells, from text or from a workbook
remarks        the lines that a reader passed over, and a warning if one may matter
readings       text that can be read in several ways, and the choice among them
matrices       a matrix in any form, checked
matrix_file    one from a file, by way of matlab, table_matrix or matrix_text
matrix_text    one that was typed or printed; expression does the arithmetic
links, traces  a network's links, and its measured delay and loss
profiles       a set point or a load for each step
"""
