import { matrixOf } from '../helpers/matrices'
import { analyzeMatrix } from './support'

test.each([{ standardize: true }, { center: true }, {}])(
  'constant sensors do not blind drift, with %j',
  async (options) => {
    const constant = Object.keys(options).length
    // The first sensor moves with the second, and then with the third.
    const window = (partner) =>
      matrixOf(200, 5, (i, j) =>
        j > 2 ? j * constant : Math.sin((j + 2) * i) + (j === 0 || j === partner ? Math.sin(i) : 0),
      )
    const { basis } = await analyzeMatrix(window(1), options)
    expect((await analyzeMatrix(window(1), options, basis)).drift).toBeLessThan(1e-6)
    expect((await analyzeMatrix(window(2), options, basis)).drift).toBeGreaterThan(0.5)
  },
)
