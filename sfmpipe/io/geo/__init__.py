"""Files that say where on the earth things are: control points, camera positions, a drone's subtitles."""
