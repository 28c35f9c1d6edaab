"""The MD accelerometer.

`protocol`, `layouts`, `burst` and `counts` are its bytes and values; `profile` and `entities`
declare it; `driver` joins the folders, each of which is one subject.
"""
