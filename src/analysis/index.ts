export { analyze, emptyAnalysis } from './analyze'
export { needsOnesColumn } from './summary'
export { buildScoreModel } from './score-model'
export type * from './types'
