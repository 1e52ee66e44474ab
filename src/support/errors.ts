/** What went wrong, for a program to act on. A code keeps its meaning in every release; a message may be reworded. */
export type ErrorCode =
  | 'TSQR_FAILED'
  | 'TSQR_USAGE'
  | 'TSQR_NOT_FOUND'
  | 'TSQR_SETTINGS_CHANGED'
  | 'TSQR_NO_ROWS'
  | 'TSQR_UNAVAILABLE'
  | 'TSQR_CANNOT_START'
  | 'TSQR_FENCED'
  | 'TSQR_OFFSET_GONE'
  | 'TSQR_INPUT_CHANGED'
  | 'TSQR_UNREADABLE'

/** A failure that we can explain. Its message names the cause and the remedy, and is shown with no stack trace. */
export class TsqrError extends Error {
  override readonly name: string = 'TsqrError'
  readonly code: ErrorCode
  /** Whether the same call may work later, with nothing changed. */
  readonly retriable: boolean = false

  constructor(message?: string, options?: ErrorOptions & { code?: ErrorCode }) {
    super(message, options)
    this.code = options?.code ?? 'TSQR_FAILED'
  }
}

/** Bad usage or bad input: the user must change something before trying again. */
export class UsageError extends TsqrError {
  override readonly name: string = 'UsageError'

  constructor(message?: string, options?: ErrorOptions & { code?: ErrorCode }) {
    super(message, { code: 'TSQR_USAGE', ...options })
  }
}

/** A service did not answer in time. The same call may work later, so a running job waits and tries again. */
export class UnavailableError extends TsqrError {
  override readonly name: string = 'UnavailableError'
  override readonly code = 'TSQR_UNAVAILABLE'
  override readonly retriable = true
}

/** This machine cannot run the embedded services. The message is one line: the reason, then the remedy. */
export class CannotStartServicesError extends TsqrError {
  override readonly name: string = 'CannotStartServicesError'
  override readonly code = 'TSQR_CANNOT_START'
}

export function messageOf(error: unknown): string {
  return typeof error === 'object' && error !== null && 'message' in error ? String(error.message) : String(error)
}

/** For bad usage or input. A broken invariant is a bug of ours, and is for `node:assert`. */
export function refuse(condition: unknown, message: string): void {
  if (condition) throw new UsageError(message)
}

/** For a promise's `catch`: an error of this kind gives `instead`, and any other is thrown on. */
export function unless<T>(kind: new (...args: never[]) => Error, instead: T): (error: unknown) => T {
  return (error) => {
    if (error instanceof kind) return instead
    throw error
  }
}
