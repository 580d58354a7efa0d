"""`campaign`: what inspecting or monitoring many units with the same rates would teach."""
