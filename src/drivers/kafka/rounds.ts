/**
 * Sends one round at a time, with all the items that have gathered, and gives each caller its round's answer. Those that
 * gather behind a failed round fail with it, so that none overtakes.
 * @param gather What to wait for before each round.
 */
export function inRounds<Item, Answer>(
  send: (items: Item[]) => Promise<Answer>,
  gather?: () => Promise<void>,
): (item: Item) => Promise<Answer> {
  const waiting: { item: Item; settle: (answer: Promise<Answer>) => void }[] = []
  let running = false
  async function run(): Promise<void> {
    running = true
    while (waiting.length > 0) {
      await gather?.()
      const calls = waiting.splice(0)
      const answer = send(calls.map(({ item }) => item))
      await answer.catch(() => calls.push(...waiting.splice(0)))
      for (const { settle } of calls) settle(answer)
    }
    running = false
  }
  return (item) =>
    new Promise((settle) => {
      waiting.push({ item, settle })
      if (!running) void run()
    })
}
