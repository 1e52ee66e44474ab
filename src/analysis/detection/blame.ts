// Which sensors are at fault, and what they should have read.
import { dot, range, sum, withoutPart } from '../dense'
import { type Judgement, SMOOTHED_ROWS } from './judgement'
import { MOST_BLAMED } from './model'
import { type Fits, Prediction } from './prediction'
import { deviationsOf } from './triangle'

/** In standard deviations from a sensor's mean. */
const USUAL_RANGE = 3
/** An error that responds this much more than the sensor's own is that of a sensor computed from it. */
const EXACT = 1e4

const trial = new Prediction()

/** A sensor's place in its group, and the part of the squared errors that it explains, from 0 to 1. */
export type Culprit = Readonly<Record<'place' | 'share', number>>

/**
 * The sensors to blame for a row in alarm. Where many move together, as a processor's cores do, no few misreadings
 * explain it, and the best of them may be an innocent sensor's.
 */
export function blame(judgement: Judgement): Culprit[] {
  const { error, shift, limits, averages } = judgement
  // It goes by the statistic that is further over its limit.
  const isJump = error / limits.error >= Math.min(1, shift / limits.shift)
  const errors = placesOf(judgement).map((place, k) => (isJump ? judgement.errors[k] : averages.errors[place]))
  const misread = findCulprits(judgement, errors, isJump ? limits.error : limits.shift / SMOOTHED_ROWS)
  const outliers = findOutliers(judgement)
  if (outliers.length < 2) return misread
  const left = without(judgement, misread).error
  return left > limits.error && without(judgement, outliers).error < left ? outliers : misread
}

/**
 * Finds the sensor whose misreading would explain `errors` best, takes that out, and goes on while the rest is over
 * `limit`. Ranking the errors themselves would also blame every sensor that moves with the faulty one.
 */
function findCulprits(prediction: Prediction, errors: readonly number[], limit: number): Culprit[] {
  let candidates = range(prediction.count).flatMap((_, k) => candidatesOf(prediction, k))
  const total = dot(errors, errors)
  const culprits: Culprit[] = []
  let left = { places: [-1], errors, size: total }
  do {
    const before = left
    for (const { places, response } of candidates) {
      const rest = withoutPart(before.errors, response)
      const size = dot(rest, rest)
      if (size < left.size) left = { places, errors: rest, size }
    }
    if (left === before) break
    const found = left.places.filter((place) => !culprits.some((culprit) => culprit.place === place))
    culprits.push(...found.map((place) => ({ place, share: (before.size - left.size) / total })))
    candidates = candidates.filter(({ places }) => !found.includes(places[0]))
  } while (culprits.length < MOST_BLAMED && left.size > limit)
  return culprits
}

/** A sensor may be wrong in this row or for longer, and alone or with those that are computed from it. */
function candidatesOf(prediction: Prediction, k: number): { places: number[]; response: number[] }[] {
  const present = placesOf(prediction)
  return [false, true].flatMap((lasting) => {
    const response = prediction.responseTo(k, lasting)
    const follows = (j: number): boolean => j > k && Math.abs(response[j]) > EXACT * Math.abs(response[k])
    const places = present.filter((_, j) => j === k || follows(j))
    const alone = { places: [present[k]], response }
    return places.length === 1 ? [alone] : [alone, { places, response: response.map((z, j) => (follows(j) ? 0 : z)) }]
  })
}

/** The sensors that are far outside their usual range, the furthest first. */
function findOutliers(prediction: Prediction): Culprit[] {
  const { factor, sensors, known } = prediction.group
  const distances = placesOf(prediction).map((place) => {
    const column = known.length - sensors.length + place
    return { place, distance: deviationsOf(known[column], factor, known.length, column) }
  })
  const outliers = distances.filter(({ distance }) => distance > USUAL_RANGE).sort((a, b) => b.distance - a.distance)
  const total = sum(outliers.map(({ distance }) => distance))
  return outliers.map(({ place, distance }) => ({ place, share: distance / total }))
}

/** Writes what each sensor should have read, and how much of the squared error it accounts for. */
export function fitAll(prediction: Prediction, culprits: readonly Culprit[], fits: Fits): void {
  const { sensors } = prediction.group
  const trusted = culprits.length === 0 ? prediction : without(prediction, culprits)
  for (let k = 0; k < trusted.count; k++) trusted.fit(k, fits)
  if (trusted.count === sensors.length) return
  const present = placesOf(prediction)
  const absent = range(sensors.length).flatMap((place) => (present.includes(place) ? [] : { place }))
  for (const { place } of [...culprits.slice(0, MOST_BLAMED), ...absent.slice(0, MOST_BLAMED)]) {
    // It is judged by the trusted sensors alone. Its own past is left out, since that would follow its fault.
    without(prediction, [...culprits, { place }], place).fit(placesOf(trial).indexOf(place), { ...fits, gains: [] })
  }
}

function without({ group, distrusted }: Prediction, more: readonly { place: number }[], asked?: number): Prediction {
  return trial.predict(group, [...distrusted, ...more.map(({ place }) => place)], asked)
}

function placesOf({ places, count }: Prediction): number[] {
  return [...places.subarray(0, count)]
}
