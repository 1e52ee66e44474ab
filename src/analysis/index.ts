export { analyze, emptyAnalysis } from './analyze'
export { needsOnesColumn } from './factors'
export { buildScoreModel } from './score-model'
export type * from './types'
