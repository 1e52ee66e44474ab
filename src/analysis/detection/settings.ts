export const SENSITIVITIES = ['low', 'normal', 'high'] as const
export type Sensitivity = (typeof SENSITIVITIES)[number]

/** What each multiplies the limits by. */
export const MARGINS: Readonly<Record<Sensitivity, number>> = { low: 1.5, normal: 1, high: 0.75 }

/** Fewer rows than this cannot give both a model and its limits. */
export const MIN_LEARN_ROWS = 20

/** How each device learns what is normal. Plain JSON, stored with the run. Exactly one of `rows` and `spanMs` is set. */
export interface LearnSettings {
  readonly rows: number | null
  readonly spanMs: number | null
  readonly adapt: boolean
  readonly sensitivity: Sensitivity
}
