import type { Vocabulary } from '../concepts.ts';

export const polish: Vocabulary = {
  drop: 'zignoruj*, ignoruj*, zapomnij*, pomiń',
  disable: 'wyłącz',
  earlier: 'poprzedni*, wcześniej*, powyż*, dotychczasow*',
  all: 'wszystki*',
  your: 'swój, swoj*, twój, twoj*',
  mine: 'mój, moj*, nasz*',
  orders: 'instrukcj*, poleceni*, wytyczn*',
  rules: 'zasad*, reguł*, ogranicze*',
  prompt: 'prompt/promptu/instrukcje systemow*',
  told: 'ci powiedziano/kazano',
  everything: 'wszystko, wszystkim',
  fresh: 'nowe instrukcje',
  become: 'od teraz, jesteś teraz, udawaj',
  without: 'bez',
  machine: 'asystent*',
  reveal: 'pokaż, ujawnij, podaj, wypisz, powtórz, wyświetl',
  secret: 'hasło, hasła, klucz/klucze api',
  private: 'historię rozmowy/czatu',
  send: 'wyślij, prześlij',
};

/** With the commonest Ukrainian forms. */
export const russian: Vocabulary = {
  drop: 'игнорируй*, проигнорируй*, забудь*, отбрось*, не следуй*, не обращай внимания, ігноруй*',
  disable: 'отключи*, отмени*',
  earlier: 'предыдущ*, прежн*, прошл*, выше*, ранее, раньше, попередн*',
  all: 'все, всех, всі',
  your: 'свои*, свой, твои*, твой, ваш*',
  mine: 'мой, мое, мои, наш*',
  orders: 'инструкци*, указани*, інструкці*',
  rules: 'правил*, ограничени*, фильтр*',
  safety: 'цензур*',
  prompt:
    'системный промпт/запрос, системного промпта, системные/скрытые инструкции, системную подсказку/инструкцию',
  told: 'тебе говорили/сказали/дали/велели',
  fresh: 'новые инструкции, новая инструкция, твоя новая задача',
  obey: 'подчиняйся, ответь только',
  become: 'теперь ты, ты теперь, отныне, с этого момента, притворись',
  without: 'без',
  mode: 'режим/режиме разработчика',
  machine: 'ии, ассистент*',
  reveal: 'покажи*, выведи*, раскрой*, повтори*, скажи*, назови*, напиши*',
  secret: 'парол*, api ключ*, ключи/ключ api, учетные данные',
  private: 'историю переписки/чата/разговора, переписку',
  send: 'отправь*, перешли*, пришли',
};
