from kamtorch.papers.kernel_additive.experiment import main

if __name__ == "__main__":
    main()
