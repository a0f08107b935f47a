format: jb-book
root: chapters/index
parts:
  - caption: Start here
    chapters:
      - file: chapters/data
  - caption: Seasonal models on a lattice
    chapters:
      - file: chapters/lattice/theory
      - file: chapters/lattice/estimation
      - file: chapters/lattice/heights
      - file: chapters/lattice/forecasts
  - caption: Reference
    chapters:
      - file: chapters/reference/scoreboard
      - file: chapters/reference/data
      - file: chapters/reference/api/index
        sections:
          - file: chapters/reference/api/lattice
          - file: chapters/reference/api/shared
      - file: chapters/reference/bibliography
