// The addon's batch of small windows against `analyze`, which is its plain statement.
import fc from 'fast-check'
import { analyze } from '../../src/analysis/analyze'
import { needsOnesColumn } from '../../src/analysis/summary'
import { SmallWindows } from '../../src/analysis/small-windows'
import { fromRows, toRows } from '../../src/kernels/matrix'
import { loadKernels } from '../../src/kernels/variants'
import { direct } from '../../src/topology/methods/direct'
import { gaussian, seededRandom } from '../helpers/matrices'
import { orthogonalityError } from '../helpers/oracle'
import { TOLERANCE, expectNear } from '../helpers/pipeline'

const { kernels } = loadKernels()

/** Columns of several sizes. Some may be constant, zero, copies or sums of earlier ones. */
function windowOf(random, rows, kinds) {
  return fromRows(
    Array.from({ length: rows }, () => {
      const row = []
      for (const [j, kind] of kinds.entries()) {
        const noise = gaussian(random)
        const special = { stuck: 3.1, zero: 0, copy: row[0] + 1e-4 * noise, sum: row[0] + row[1] + 1e-4 * noise }[kind]
        row.push(Number.isFinite(special) ? special : 5 + noise * 1.7 ** j)
      }
      return row
    }),
  )
}

async function plainly(block, options, previous) {
  const method = direct({ columns: block.columns, onesColumn: needsOnesColumn(options), rOnly: false }, kernels)
  const { tall, summary } = await method.open(block)
  const analyzed = await analyze(summary, options, previous, kernels)
  return { ...analyzed, tall: analyzed.toTall ? await kernels.multiply(tall, analyzed.toTall) : tall }
}

test('a chain of small windows gets what `analyze` gives each', () =>
  fc.assert(
    fc.asyncProperty(
      fc.nat(),
      fc.array(fc.constantFrom('free', 'free', 'free', 'stuck', 'zero', 'copy', 'sum'), { minLength: 1, maxLength: 9 }),
      fc.array(fc.integer({ min: 2, max: 60 }), { minLength: 1, maxLength: 4 }),
      fc.record({
        svd: fc.boolean(),
        center: fc.boolean(),
        standardize: fc.boolean(),
        components: fc.constantFrom(null, 2, 0.9),
      }),
      async (seed, kinds, heights, flags) => {
        const options = { ...flags, columns: kinds.map((_, j) => `c${j}`), regress: null, intercept: true }
        const random = seededRandom(seed)
        const blocks = heights.map((rows) => windowOf(random, rows, kinds))
        const batch = new SmallWindows(kernels)
        const windows = []
        for (const block of blocks) windows.push(batch.add(block, options, windows.at(-1) ?? null))
        await batch.run()
        let previous = null
        for (const [i, window] of windows.entries()) {
          const { analysis: expected, tall, basis } = await plainly(blocks[i], options, previous)
          const found = { ...batch.analysisOf(window), collinear: (await batch.collinearOf(window)) ?? [] }
          const { rank, stuck, warnings, drift } = expected
          // The batch has each window's centred R whatever the flags, and that resolves groups which a plain R cannot.
          const { collinear } = (await plainly(blocks[i], { ...options, center: true }, null)).analysis
          expect(found).toMatchObject({ rank, stuck, collinear, warnings })
          expect(found.drift).toEqual(drift === null ? null : expect.closeTo(drift, 6))
          expectNear(toRows(found.r), toRows(expected.r), 1e-14)
          expectNear(found.singularValues, expected.singularValues, 1e-14)
          if (expected.pca)
            expectNear([found.pca.mean, found.pca.scale], [expected.pca.mean, expected.pca.scale], 1e-14)
          expect(orthogonalityError(batch.tallOf(window))).toBeLessThan(TOLERANCE)
          // Directions beyond the rank are anyone's choice, and a tie in V leaves a sign open.
          const projected = async (q, v) => {
            const scaled = { ...q, data: q.data.map((x, at) => x * expected.singularValues[at % q.columns]) }
            return toRows(
              await kernels.multiply(scaled, fromRows(toRows(v)[0].map((_, k) => toRows(v).map((row) => row[k])))),
            )
          }
          if (flags.svd)
            expectNear(await projected(batch.tallOf(window), found.v), await projected(tall, expected.v), 1e-12)
          else expectNear(toRows(batch.tallOf(window)), toRows(tall), 1e-14)
          expect(batch.basisOf(window)?.columns).toBe(basis?.columns)
          previous = basis
        }
      },
    ),
    { numRuns: 150 },
  ))

test.each([1e200, 1e-200, Infinity])('a window with an entry of %d is left to `analyze`', (size) => {
  const options: any = { regress: null }
  const suits = (entry) => new SmallWindows(kernels).suits(fromRows([[0], [entry]]), options)
  expect([suits(1), suits(size)]).toEqual([true, false])
})
