"""A fleet's deterioration under maintenance, after Moon, Choi and Cha."""
