import { homedir } from 'node:os'
import { isAbsolute, join, resolve } from 'node:path'

const IS_MAC = process.platform === 'darwin'

/** Where the embedded services keep their data: TSQR_HOME, else a folder in the user's data directory. */
export function defaultHome(env: NodeJS.ProcessEnv): string {
  if (env.TSQR_HOME) return resolve(env.TSQR_HOME)
  return userDirectory(env.XDG_DATA_HOME, IS_MAC ? 'Library/Application Support' : '.local/share')
}

/** Where downloads go. Deleting it costs another download and nothing else. */
export function cacheDirectory(env: NodeJS.ProcessEnv): string {
  return userDirectory(env.XDG_CACHE_HOME, IS_MAC ? 'Library/Caches' : '.cache')
}

function userDirectory(chosen: string | undefined, usual: string): string {
  return join(chosen && isAbsolute(chosen) ? chosen : join(homedir(), usual), 'kafka-tsqr')
}
