const { UnavailableError } = require('../../dist/support/errors')

const LONGEST_LATENCY_MS = 150

/** One simulated process. Whatever reaches its code passes `deliver`, so it can die or freeze at any await. */
class Machine {
  dead = false
  clockErrorMs = 0
  /** What has arrived during a freeze; null when there is none. */
  #held = null

  constructor(world) {
    const { timeline } = world
    const bootedAtMs = timeline.nowMs
    this.world = world
    this.clock = {
      nowMs: () => timeline.nowMs - bootedAtMs,
      wallMs: () => timeline.nowMs + this.clockErrorMs,
      after: (delayMs, call) => {
        let cancelled = false
        const cancel = timeline.after(delayMs, () => this.deliver(() => cancelled || call()))
        return () => {
          cancelled = true
          cancel()
        }
      },
    }
  }

  get running() {
    return !this.dead && this.#held === null
  }

  deliver(call) {
    if (this.running) call()
    else this.#held?.push(call)
  }

  crash() {
    this.dead = true
    this.#held = null
    this.world.groups.missHeartbeats(this)
  }

  freeze(forMs) {
    if (!this.running) return
    const { timeline, groups, random } = this.world
    this.#held = []
    groups.missHeartbeats(this)
    timeline.after(forMs, () => {
      if (this.dead) return
      const held = this.#held
      this.#held = null
      for (const call of held) timeline.after(random.between(0, 1), () => this.deliver(call))
      groups.resumeHeartbeats(this)
    })
  }

  /** Has a server do `effect`. A call of the kind `sure` draws no fault. */
  request(effect, kind = 'other') {
    const { timeline, random, faults } = this.world
    return new Promise((resolve, reject) => {
      if (this.dead) return
      const failure = kind === 'sure' ? null : faults?.strike(this, kind)
      const serve = () => {
        let answer
        try {
          if (failure === 'lost-request') throw new UnavailableError('The request was lost.')
          const value = effect()
          if (failure === 'lost-answer') throw new UnavailableError('The answer was lost.')
          answer = () => resolve(value)
        } catch (error) {
          answer = () => reject(error)
        }
        if (random.chance(0.7)) this.deliver(answer)
        else timeline.after(this.#latencyMs(), () => this.deliver(answer))
      }
      if (failure === 'timeout') reject(new UnavailableError('The request is still on its way.'))
      const frozenMs = () => (kind === 'sure' ? 0 : Math.max(0, this.world.broker.frozenUntilMs - timeline.nowMs))
      const send = () => timeline.after(frozenMs() + this.#latencyMs(), serve)
      if (this.running || random.chance(0.5)) send()
      else this.deliver(send)
    })
  }

  #latencyMs() {
    const { random, faults } = this.world
    return random.between(0, faults?.active && random.chance(0.02) ? LONGEST_LATENCY_MS : 3)
  }
}

module.exports = { LONGEST_LATENCY_MS, Machine }
