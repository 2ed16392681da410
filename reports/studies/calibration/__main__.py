from reports.studies.calibration import main

if __name__ == "__main__":
    main()
