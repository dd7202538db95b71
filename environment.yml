# In a clone: conda env create --file environment.yml
name: haplolens
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - anndata>=0.11
  - bokeh>=3.8,<3.11
  - datashader>=0.18,<0.20
  - filelock>=3.22
  - h5py>=3.11
  - holoviews>=1.21
  - markupsafe>=2.1
  - matplotlib>=3.10
  - numba>=0.61,<0.69
  - numpy>=2.0,<2.6
  - openpyxl>=3.1
  - pandas>=2.2.2,<4
  - panel>=1.9,<1.12
  - param>=2.2
  - psutil>=6.0
  - pyarrow>=17
  - rich>=13.8
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tornado>=6.6
  - typer>=0.26
  - xarray>=2024.7
  - pip
  - pip:
      - bioframe>=0.8
      - deflate>=0.8,<0.10
      - newick>=1.9
      - panel-material-ui>=0.16,<0.18
      - pysam>=0.24
      - .
