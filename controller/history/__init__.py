"""What has happened to the mesh.

A `Scene` is what the controller knew at one moment. `Tracker` turns successive scenes into outages,
and `Ledger` adds up the seconds; neither does I/O. `Store` writes their results to SQLite, whose
tables are in `schema`, and `queries` reads them, with or without a running controller.
"""
