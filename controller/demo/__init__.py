"""What `wr3 demo` needs: a broker of its own, and a mesh."""
