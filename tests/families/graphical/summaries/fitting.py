from zoo import ConditionalGaussian


def fitted(data, **options):
    return ConditionalGaussian(**options).fit(data, seed=1)
