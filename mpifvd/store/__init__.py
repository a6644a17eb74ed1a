"""The result file's layout, writers and reader. Only this imports h5py."""
