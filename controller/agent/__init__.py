"""The Linux side: installs a node's table in the kernel, and watches and reports its links."""
