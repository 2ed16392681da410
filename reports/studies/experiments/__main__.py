from reports.studies.experiments.page import main

if __name__ == "__main__":
    main()
